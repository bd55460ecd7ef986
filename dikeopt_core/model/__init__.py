"""The dike ring, its plans, what they cost, and the proof that none costs less than a bound."""
