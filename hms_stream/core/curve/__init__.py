"""`expected`: what the target should be, from the features and the time alone.

memory    an even draw from all records so far
bends     a piecewise-linear term for each feature, the hour and the weekday
trees     what those leave: how the inputs act together
shape     bends and trees as one function
curve     that shape or a straight line, whichever does better on later records
"""
