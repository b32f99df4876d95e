"""What the discriminator sees: functions of an outcome, and their best weights."""
