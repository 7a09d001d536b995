//! The admin API's findings and refusals, worded for the terminal.

use serde::Deserialize;

use crate::http::BoxError;

/// A finding, as the admin API gives it.
#[derive(Debug, Deserialize)]
pub(super) struct Remark {
    document: String,
    line: Option<usize>,
    column: Option<usize>,
    severity: String,
    message: String,
    help: Option<String>,
}

impl Remark {
    /// `rename` turns the registry's name for a document into the one that the user knows it by.
    pub fn describe(&self, rename: impl Fn(&str) -> String) -> String {
        let place = self.line.zip(self.column).map(|(line, column)| format!(":{line}:{column}")).unwrap_or_default();
        let help = self.help.as_ref().map(|help| format!("\n  help: {help}")).unwrap_or_default();
        let level = if self.severity == "warning" { "warning" } else { "error" };
        format!("{}{place}: {level}: {}{help}", rename(&self.document), self.message)
    }
}

/// The gateway said no.
#[derive(Debug, Deserialize, thiserror::Error)]
#[error("{detail}")]
pub(super) struct Refused {
    pub detail: String,
    #[serde(default)]
    errors: Vec<Remark>,
    #[serde(default)]
    warnings: Vec<Remark>,
}

/// Reports each of a refusal's errors, and returns the line to end on.
pub(super) fn itemise(error: BoxError, last_line: &str, report: impl Fn(&Remark)) -> BoxError {
    let Some(refused) = error.downcast_ref::<Refused>().filter(|refused| !refused.errors.is_empty()) else {
        return error;
    };
    refused.warnings.iter().chain(&refused.errors).for_each(report);
    last_line.into()
}
