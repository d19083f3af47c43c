"""How much it takes to believe something. All rules judge on these few scales."""

# In deviations of a prediction. Beyond the first, a call is a surprise and a sign is taken as
# known. Beyond the second, the model that predicted it is wrong.
SURPRISE, REFUTED = 2.5, 4.0
STRONG, DECISIVE = 3.0, 10.0  # leads in log-evidence
BY_CHANCE = 4  # calls: fewer may agree, repeat or crash together for no reason
NOTABLE_SHARE = 0.1  # of the failure: a part that has less needs no calls or models of its own
