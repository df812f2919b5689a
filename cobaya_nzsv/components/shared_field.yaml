# The surveys whose main calibration field is this one, such as [des, kids].
surveys:
