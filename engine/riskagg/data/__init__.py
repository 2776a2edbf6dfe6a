"""Tables of market data, and the steps that turn them into observations of factors."""
