input: {samples: [100, 900]}
geocoding: {height_m: 400, spacing_m: 25, complex_spacing_m: 20}
doppler: {ambiguity: 0}
output: {compress: true}
