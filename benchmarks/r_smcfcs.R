# Arguments: a CSV of tables stacked by `set`, m, smcfcs's model type, and the formula.
# Prints the seconds that smcfcs itself took, with its default number of sweeps and of tries.
suppressMessages({library(smcfcs); library(survival)})
arguments <- commandArgs(trailingOnly = TRUE)
stacked <- read.csv(arguments[1], na.strings = "", stringsAsFactors = TRUE)
stacked$yes_no <- as.integer(stacked$yes_no == "yes")
methods <- c(normal = "norm", skewed = "norm", yes_no = "logreg", level = "mlogit", y = "", t = "")
seconds <- 0
set.seed(0)
for (table in split(stacked[names(stacked) != "set"], stacked$set)) {
  seconds <- seconds + system.time(capture.output(suppressWarnings(smcfcs(
    table, arguments[3], arguments[4], unname(methods[names(table)]), m = as.integer(arguments[2])
  ))))[["elapsed"]]
}
cat(seconds, "\n")
