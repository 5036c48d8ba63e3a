"""What comes next: a pure function of what each point has seen, the timeline and a plan."""
