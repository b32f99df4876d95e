def review_panel(*a):
    pass
