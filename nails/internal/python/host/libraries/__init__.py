"""Rules for particular libraries, whose imports would otherwise end recording early in many tools.

An excuse lets recording go on although a library does something that no fact stands for. A repair then
gives each call that resumes its own value, such as a seed. Each rule checks that the library's code is as
expected; if it is not, recording ends as usual. Start at excuses.py; repairs.py has the other half.
"""
