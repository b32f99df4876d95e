"""The CKLS short rate, dr = kappa (tau - r) dt + sigma r^gamma dW, by one Euler step."""


def simulate(w, theta, context):
    rate, dt = context[:, 0], theta["dt"]
    drift = theta["kappa"] * (theta["tau"] - rate)
    volatility = theta["sigma"] * rate ** theta["gamma"]
    return rate + drift * dt + volatility * dt.sqrt() * w[:, 0]
