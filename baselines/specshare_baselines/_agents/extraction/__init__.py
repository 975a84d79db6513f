"""`extract`: inferring an automaton from a team's answers, and testing it against the team."""
