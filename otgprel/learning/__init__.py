"""What methods are built of: the study, its models, and the checks against a wrong answer."""
