"""The probabilities of stress scenarios, their uncertainty, and the scenarios behind a loss."""
