"""How a costly simulator is run: one run at a time, paid for once, here or on a cluster.

It knows no statistics. Other processes import it, so its modules load torch only where they must.
"""
