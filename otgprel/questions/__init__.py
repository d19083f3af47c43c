"""What is asked of the responses: each question gives an estimate, its error and its doubts."""
