"""Blood concentrations after one oral dose, in a one-compartment model. A row is a patient."""

import torch

HOURS = [0.5, 1, 2, 4, 8, 12]


def simulate(w, theta):
    theta = {name: value[:, None] for name, value in theta.items()}
    hours = w.new_tensor(HOURS)
    absorption, elimination = theta["absorption"], theta["clearance"] / theta["volume"]
    # (exp(-a t) - exp(-b t)) / (b - a), written so that it stays finite where a = b.
    gap = (absorption - elimination).abs().clamp(min=1e-9)
    curve = torch.exp(-absorption.minimum(elimination) * hours) * -torch.expm1(-gap * hours) / gap
    concentration = theta["dose"] * absorption / theta["volume"] * curve
    return concentration * torch.exp(theta["error"] * w)
