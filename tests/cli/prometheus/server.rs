//! A real Prometheus or VictoriaMetrics on 127.0.0.1.

use std::fs::File;
use std::process::Command;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::receivers::exchange;
use crate::service::succeed;
use crate::site::Site;
use crate::support::{Background, free_address, wait_until};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Product {
    Prometheus,
    VictoriaMetrics,
}

pub(super) struct Server {
    product: Product,
    process: Option<Background>,
    pub site: Site,
    pub address: String,
}

impl Server {
    /// One that will scrape each job's address and path twice a second.
    pub(super) fn new(jobs: &[(&str, &str, &str)]) -> Self {
        Self::with_scrape_interval(Product::Prometheus, jobs, "500ms")
    }

    pub(super) fn with_scrape_interval(
        product: Product,
        jobs: &[(&str, &str, &str)],
        interval: &str,
    ) -> Self {
        let job = |(name, address, path): &(&str, &str, &str)| json!({"job_name": name, "metrics_path": path, "static_configs": [{"targets": [address]}]});
        let (site, jobs) = (Site::new(0), Vec::from_iter(jobs.iter().map(job)));
        let config = json!({"global": {"scrape_interval": interval}, "scrape_configs": jobs});
        site.append("prometheus.yml", &config.to_string());
        Self { product, process: None, site, address: free_address() }
    }

    pub(super) fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Gives it a history, in the OpenMetrics format.
    pub(super) fn backfill(&self, history: &str) {
        self.site.append("history", &format!("{history}# EOF\n"));
        let arguments =
            "tsdb create-blocks-from openmetrics --max-block-duration=400h history data";
        succeed(
            Command::new("promtool").current_dir(self.site.path("")).args(arguments.split(' ')),
            "",
        );
    }

    /// Starts it with a `history` in the OpenMetrics format, and waits until that can be queried.
    pub(super) fn start_with_history(&mut self, history: &str) {
        if self.product == Product::Prometheus {
            self.backfill(history);
            return self.start();
        }
        self.start();
        let head = "POST /api/v1/import/prometheus HTTP/1.0";
        let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{history}", history.len());
        assert!(exchange(&self.address, request.as_bytes()).unwrap().contains(" 204 "));
        let promql = r#"sum(count_over_time({__name__!=""}[30y])keep_metric_names)"#;
        let encoded = utf8_percent_encode(promql, NON_ALPHANUMERIC);
        let request = format!("GET /api/v1/query?nocache=1&query={encoded} HTTP/1.0\r\n\r\n");
        let expected_count = format!(r#","{}"]"#, history.lines().count());
        wait_until("every sample is searchable", || {
            exchange(&self.address, b"GET /internal/force_flush HTTP/1.0\r\n\r\n").unwrap();
            exchange(&self.address, request.as_bytes()).unwrap().contains(&expected_count)
        });
    }

    pub(super) fn launch(&mut self, flags: &[&str]) {
        let (program, product_flags) = match self.product {
            Product::Prometheus => (
                "prometheus",
                "--config.file=prometheus.yml --storage.tsdb.path=data \
                 --storage.tsdb.retention.time=100y --web.listen-address",
            ),
            Product::VictoriaMetrics => (
                "victoria-metrics",
                "-promscrape.config=prometheus.yml -storageDataPath=data -retentionPeriod=100y \
                 -httpListenAddr",
            ),
        };
        let mut command = Command::new(program);
        command
            .current_dir(self.site.path(""))
            .stderr(File::create(self.site.path("log")).unwrap());
        command.args(product_flags.split(' ')).arg(&self.address).args(flags);
        self.process = Some(Background::start(&mut command));
    }

    pub(super) fn start(&mut self) {
        self.launch(&[]);
        let path = if self.product == Product::Prometheus { "/-/ready" } else { "/health" };
        let ask = || exchange(&self.address, format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes());
        wait_until("the server is ready", || ask().is_ok_and(|reply| reply.contains(" 200 ")));
    }

    pub(super) fn stop(&mut self) {
        assert_eq!(self.process.take().unwrap().stop(), Some(0), "{}", self.site.text("log"));
    }

    /// The series that a query gives now.
    #[track_caller]
    pub(super) fn query(&self, promql: &str) -> Vec<Value> {
        let encoded = utf8_percent_encode(promql, NON_ALPHANUMERIC);
        let request = format!("GET /api/v1/query?query={encoded} HTTP/1.0\r\n\r\n");
        let reply = exchange(&self.address, request.as_bytes()).unwrap();
        let body: Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        body["data"]["result"].as_array().unwrap_or_else(|| panic!("{promql}: {body}")).clone()
    }

    #[track_caller]
    pub(super) fn wait_for(&self, promql: &str) {
        wait_until(&format!("{promql} gives a series"), || !self.query(promql).is_empty());
    }
}
