"""What earlier releases wrote, in the form that this one reads."""
