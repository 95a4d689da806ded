"""Where the demand was, and when: blocks of past points, and the questions that they answer."""
