# Fits deaths.csv and counties.geojson, as docs/apps.md does. An NA is sent as an absent key, which means null.
library(httr)
library(jsonlite)

url <- "http://127.0.0.1:8000/v1/fits"
answer <- function(response) {
  body <- fromJSON(content(response, "text", encoding = "UTF-8"))
  if (http_error(response)) stop(body$detail)
  body
}

request <- list(
  model = list(family = "poisson", response = "sids_1974", exposure = "births_1974", field = list(type = "bym2")),
  observations = read.csv("deaths.csv", colClasses = c(region = "character"))
)
fit <- answer(POST(url, body = list(
  spec = as.character(toJSON(request, auto_unbox = TRUE, digits = NA)),
  regions = upload_file("counties.geojson")
)))
address <- paste0(url, "/", fit$id)
while (fit$status %in% c("queued", "running")) fit <- answer(GET(address, query = list(wait = 30)))

rates <- answer(GET(paste0(address, "/predictions"), query = list(threshold = 0.003)))$predictions
print(rates[which.max(rates$mean), c("region", "mean", "exceedance")])
