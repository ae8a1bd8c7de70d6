//! The bucket layouts that clients and meshes have by default, in seconds.

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Layout {
    /// OpenTelemetry's for HTTP requests, and its others for calls to databases
    Otel,
    Istio,
    Linkerd,
    /// With percentiles-histogram on
    Micrometer,
    /// Those of the Prometheus clients
    Prometheus,
}

impl Layout {
    pub fn of_requests(self) -> Vec<f64> {
        let millis: Vec<f64> = match self {
            Self::Otel => [5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10_000].map(f64::from).into(),
            Self::Istio => {
                vec![0.5, 1.0, 5.0, 10.0, 25.0, 50.0, 100.0, 250.0, 500.0, 1e3, 2.5e3, 5e3, 1e4, 3e4, 6e4, 3e5]
            }
            Self::Linkerd => {
                (0..5).flat_map(|power| (1..=5).map(move |digit| f64::from(digit * 10_i32.pow(power)))).collect()
            }
            // From each power of four of nanoseconds to the next, in steps of a third of it.
            Self::Micrometer => {
                let steps =
                    |power: i32| (0..9).map(move |step| 4_f64.powi(power) * (1.0 + f64::from(step) / 3.0) / 1e6);
                (10..18).flat_map(steps).filter(|millis| *millis <= 3e4).collect()
            }
            Self::Prometheus => [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000].map(f64::from).into(),
        };
        millis.into_iter().map(|millis| millis / 1e3).collect()
    }

    pub fn of_calls(self) -> Vec<f64> {
        match self {
            Self::Otel => vec![0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 10.0],
            _ => self.of_requests(),
        }
    }
}
