"""Finding cheap plans, and the shares that prove how cheap they are."""
