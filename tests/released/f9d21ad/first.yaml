{format: ers, lines: 1500, samples: 1000, orbit: {over: [9.0, 48.0]}, ground: {height_m: 400}, scatterers: {side_m: 800, count: 3000}, start_time: "1997-01-08T09:47:12Z"}
