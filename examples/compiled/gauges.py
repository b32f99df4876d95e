def observe(x, w, theta):
    return x + theta["noise"][:, None] * w
