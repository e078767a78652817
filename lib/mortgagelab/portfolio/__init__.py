"""What every study stands on: the loan book, the survey, market rates, scenarios, national rules and model terms."""
