//! Recognising a saved `/metrics` page. It holds one moment, so there is nothing in it to learn.

use std::sync::LazyLock;

use regex::bytes::Regex;

pub(super) const REFUSAL: &str = "this is the text that Prometheus scrapes, which has no history; \
    read the metrics from the server, with --prometheus URL --query NAME=PROMQL";

/// Whether `line` declares a metric's type, or is a sample with labels.
pub(super) fn looks_like(line: &[u8]) -> bool {
    static LINE: LazyLock<Regex> = LazyLock::new(|| {
        let name = r"[A-Za-z_:][\w:]*";
        let types = "counter|gauge|histogram|summary|untyped|unknown|info|stateset|gaugehistogram";
        let sample = r#"\{\w+=".*"\} ([-+\d.eE]+|NaN|[-+]Inf)( [\d.]+)?"#;
        let whole = format!(r"(?-u)^(# TYPE {name} ({types})|{name}{sample})$");
        Regex::new(&whole).expect("the expression is constant and valid")
    });
    let line = line.trim_ascii();
    // Most inputs are spared the cost of building the expression.
    let may_be = line.starts_with(b"# TYPE ") || memchr::memmem::find(line, b"\"} ").is_some();
    may_be && LINE.is_match(line)
}
