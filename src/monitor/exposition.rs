//! Prometheus's text format, version 0.0.4.

use std::fmt::{Display, Write};

use super::Histogram;
use super::numbers::BOUNDS;

#[derive(Default)]
pub(crate) struct Exposition {
    pub text: String,
    family: &'static str,
}

impl Exposition {
    /// The samples that follow belong to it.
    pub fn family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.family = name;
        let _ = writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}");
    }

    pub fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.line("", labels, value);
    }

    /// The sum of several.
    pub fn histogram(&mut self, label: (&str, &str), parts: &[&Histogram]) {
        let mut count = 0;
        for (bucket, bound) in
            BOUNDS.iter().map(|bound| (*bound as f64 / 1e6).to_string()).chain(["+Inf".to_owned()]).enumerate()
        {
            count += parts.iter().map(|part| part.buckets[bucket].get()).sum::<u64>();
            self.line("_bucket", &[label, ("le", &bound)], count);
        }
        self.line("_sum", &[label], parts.iter().map(|part| part.microseconds.get()).sum::<u64>() as f64 / 1e6);
        self.line("_count", &[label], count);
    }

    fn line(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels: Vec<String> = labels.iter().map(|(name, text)| format!("{name}=\"{}\"", escape(text))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        let _ = writeln!(self.text, "{}{suffix}{labels} {value}", self.family);
    }
}
