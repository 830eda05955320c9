# Write the files that outbreak.py and deaths.py read, from the R package surveillance.
#
# Usage: Rscript examples/export_surveillance.R
#
# First run install.packages("surveillance") in R, or install conda-forge's
# r-surveillance.

library(surveillance)
data(salmNewport, momo)

export <- function(file, ...) {
  write.csv(data.frame(...), file, row.names = FALSE, quote = FALSE)
}
weeks <- function(series) {
  data.frame(t = seq_len(nrow(series)) - 1, date = epoch(series))
}
by_age <- function(values) {
  # "[85,Inf)" becomes "age_85_inf".
  colnames(values) <- tolower(sub("\\[(.*),(.*)\\)", "age_\\1_\\2", colnames(values)))
  values
}

export("salmNewport.csv", weeks(salmNewport), observed(salmNewport))
export("momo.csv", weeks(momo), by_age(observed(momo)))
export("momo_population.csv", date = epoch(momo), by_age(population(momo)))
