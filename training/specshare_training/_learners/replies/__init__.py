"""Users who learn an equilibrium from their own rewards, by better replies in turn."""
