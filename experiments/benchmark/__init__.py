"""Time, memory and accuracy of the jobs that users run, each measured in a process of its own."""
