"""How a result is judged and shown: the back-test, the sensitivity, segments, and the rule for small cells."""
