"""The engines that peplik is compared with."""
