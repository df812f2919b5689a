# A folder with the files, in place of those of cobaya-install.
path:
# Changes to each survey's own options, which are those of CosmicShear.
des:
kids:
