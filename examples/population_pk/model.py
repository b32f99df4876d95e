"""Repeated oral doses in one compartment. A step goes from one row of a patient to the next."""

import torch


def step(state, w, theta, context):  # context: (batch, 2), the time and the dose
    hour, dose = context[:, 0], context[:, 1]
    since = hour - state["hour"]
    absorption, elimination = theta["absorption"], theta["clearance"] / theta["volume"]
    # (exp(-a t) - exp(-b t)) / (b - a), written so that it stays finite where a = b.
    gap = (absorption - elimination).abs().clamp(min=1e-9)
    curve = torch.exp(-absorption.minimum(elimination) * since) * -torch.expm1(-gap * since) / gap
    blood = state["blood"] * torch.exp(-elimination * since) + state["gut"] * absorption * curve
    gut = state["gut"] * torch.exp(-absorption * since) + dose
    measured = blood / theta["volume"] * torch.exp(theta["error"] * w[:, 0])
    return {"blood": blood, "gut": gut, "hour": hour}, measured
