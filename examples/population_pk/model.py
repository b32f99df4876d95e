"""Repeated oral doses in one compartment. Each patient is a trajectory of doses and samples."""

import torch


def simulate(w, theta, context):  # context: (batch, rows, 2), the time and the dose
    hours, doses = context[:, :, 0], context[:, :, 1]
    since = (hours[:, :, None] - hours[:, None, :]).clamp(min=0)  # each row, from each dose
    absorption = theta["absorption"][:, None, None]
    elimination = (theta["clearance"] / theta["volume"])[:, None, None]
    # (exp(-a t) - exp(-b t)) / (b - a), written so that it stays finite where a = b.
    gap = (absorption - elimination).abs().clamp(min=1e-9)
    curve = torch.exp(-absorption.minimum(elimination) * since) * -torch.expm1(-gap * since) / gap
    amount = (doses[:, None, :] * absorption * curve).sum(dim=2)
    return amount / theta["volume"][:, None] * torch.exp(theta["error"][:, None] * w[:, :, 0])
