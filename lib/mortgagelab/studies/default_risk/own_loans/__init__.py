"""PD, LGD and roll rates from a lender's own history."""
