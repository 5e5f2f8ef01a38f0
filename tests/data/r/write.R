# Writes the files in this folder: Rscript write.R
pay <- data.frame(
  g = factor(c("b", "b", "a", "a", "a", "b", "a", "b", NA), levels = c("b", "a")),
  inc = c(12, 22, 10, 20, NA, 32, 30, 46, 5),
  whole = c(12L, 22L, 10L, 20L, NA, 32L, 30L, 46L, 5L)
)
pay$city <- iconv(ifelse(pay$g == "a", "Z\u00fcrich", "Bern"), "UTF-8", "latin1")
pay$flag <- pay$g == "b"
pay$date <- as.Date(ifelse(pay$flag, "2023-03-01", "2019-03-01"))
pay$time <- as.POSIXct(format(pay$date), tz = "UTC")
pay$amount <- factor(pay$inc)
pay$nested <- as.list(1:9)
# As the packages haven and bit64 store their columns.
pay$year <- structure(pay$flag + 1, labels = c("2019" = 1, "2023" = 2), class = "haven_labelled")
pay$declared <- structure(
  c(12, 22, 10, 20, -8, 32, 30, 46, 77), na_values = 77, na_range = c(-9, -1),
  labels = c(Refused = -8), class = c("haven_labelled_spss", "haven_labelled")
)
bits <- as.vector(rbind(ifelse(is.na(pay$whole), 0L, pay$whole), ifelse(is.na(pay$whole), NA, 0L)))
pay$big <- structure(
  readBin(writeBin(bits, raw(), endian = "little"), "double", 9, endian = "little"),
  class = "integer64"
)
saveRDS(pay, "pay.rds")
saveRDS(pay, "xz.rds", compress = "xz", version = 2)
saveRDS(pay[c("g", "inc")], "text.rds", ascii = TRUE, compress = FALSE)
other <- data.frame(g = "a", age = 1:3)
model <- function(x) x + 1
save(model, other, pay, file = "pay.RData", compress = "bzip2")
again <- pay
save(pay, again, file = "two.RData")
saveRDS(list(1, "a"), "list.rds")
saveRDS(1:2e9, "long.rds")
write.table(pay[c("g", "inc")], "spaces.txt")
