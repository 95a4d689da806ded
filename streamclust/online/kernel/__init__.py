"""The compiled code of the default rule, which single models and pools of keys share."""
