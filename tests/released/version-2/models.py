def walk(w, theta):
    return (theta["a"][:, None] + theta["b"][:, None] * w[:, :, 0]).cumsum(dim=1)


def intercept(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]
