"""Laws of many dimensions: find each row's own parameters, then the law of those."""
