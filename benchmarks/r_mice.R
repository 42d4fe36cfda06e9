# Usage: Rscript r_mice.R input.csv output.csv m method seed [ordered column ...]
# The input stacks data sets, told apart by `.set`. Prints the seconds that mice took.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(mice))
stacked <- read.csv(arguments[1], stringsAsFactors = TRUE, na.strings = "")
for (name in arguments[-(1:5)]) stacked[[name]] <- as.ordered(stacked[[name]])
method <- if (arguments[4] == "default") NULL else arguments[4]
set.seed(as.integer(arguments[5]))
seconds <- system.time(
  completed <- lapply(split(stacked, stacked$.set), function(data) {
    # mice would otherwise leave collinear columns unfilled.
    imputed <- suppressWarnings(mice(data[names(data) != ".set"], m = as.integer(arguments[3]),
      method = method, printFlag = FALSE, remove.collinear = FALSE, nnet.MaxNWts = 20000))
    cbind(.set = data$.set[1], complete(imputed, "long"))
  })
)[["elapsed"]]
write.csv(do.call(rbind, completed), arguments[2], row.names = FALSE, na = "")
cat("\n", seconds, "\n")
