"""The rule that turns a call's keywords into the frozen values that internal code takes."""
