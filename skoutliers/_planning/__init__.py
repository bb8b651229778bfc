"""What a plan is made from: a sample of the table, and a model of what each step costs."""
