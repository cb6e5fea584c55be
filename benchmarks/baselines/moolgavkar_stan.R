# The model of moolgavkar_pymc.py in Stan. Usage: Rscript moolgavkar_stan.R TABLE.csv PRIOR_MEAN DRAWS.csv
# The bound on the dispersion keeps Stan 2.21 from switching to a Poisson law; the posterior has no mass near it.
given <- commandArgs(TRUE)
table <- read.csv(given[1])
code <- "
data { int n; vector[n + 1] edges; vector[n] years; int cases[n]; real centre; }
parameters { vector<lower=0>[7] rates; real<lower=0.004> dispersion; }
model {
  matrix[8, 8] generator = rep_matrix(0, 8, 8);
  vector[n + 1] hazard;
  vector[n] expected;
  for (j in 1:7) { generator[j, j] = -rates[j]; generator[j, j + 1] = rates[j]; }
  for (i in 1:(n + 1)) hazard[i] = -log1m(matrix_exp(generator * edges[i])[1, 8]);
  rates ~ lognormal(centre, 2);
  dispersion ~ lognormal(log(0.1), 1.5);
  for (i in 1:n) expected[i] = years[i] * (hazard[i + 1] - hazard[i]) / (edges[i + 1] - edges[i]);
  cases ~ neg_binomial_2(expected, inv_square(dispersion));
}"
model <- rstan::stan_model(model_code = code, boost_lib = "/usr/include")
centre <- as.numeric(given[2])
data <- list(n = nrow(table), edges = c(table$age_from, max(table$age_to)), years = table$person_years,
             cases = table$cases, centre = centre)
start <- function() list(rates = exp(centre + runif(7, -1, 1)), dispersion = 0.1)
set.seed(0)
seconds <- system.time(fit <- rstan::sampling(model, data, chains = 4, iter = 1400, warmup = 400, init = start,
                                              seed = 0, cores = parallel::detectCores(), refresh = 0))[["elapsed"]]
write.csv(cbind(as.matrix(fit)[, 1:8], seconds), given[3], row.names = FALSE)
