//! The gateway's own `Authorization`, for lookups only.

use std::io;
use std::path::{Path, PathBuf};

use http::HeaderValue;

use crate::config::{Config, Secret};
use crate::http::{Cause, Problem};
use crate::text;

#[derive(Clone)]
pub(crate) enum Credentials {
    /// Lookups use the client's.
    None,
    Fixed(HeaderValue),
    /// Read for each lookup, so that a token can be renewed under a running gateway.
    File(PathBuf),
}

impl Credentials {
    /// Blocks, to make sure that a file can be read.
    pub fn new(config: &Config) -> Result<Self, String> {
        match (&config.repository_auth, &config.repository_auth_file) {
            (Some(Secret(value)), _) => Ok(Self::Fixed(value.clone())),
            (None, Some(file)) => parse(file, std::fs::read(file)).map(|_| Self::File(file.clone())),
            (None, None) => Ok(Self::None),
        }
    }

    pub fn exist(&self) -> bool {
        !matches!(self, Self::None)
    }

    pub(super) async fn current(&self) -> Result<Option<HeaderValue>, Problem> {
        match self {
            Self::None => Ok(None),
            Self::Fixed(value) => Ok(Some(value.clone())),
            Self::File(file) => parse(file, tokio::fs::read(file).await).map(Some).map_err(|reason| {
                Problem::new(Cause::Unsettled, "the gateway cannot read its own credentials").privately(reason)
            }),
        }
    }
}

fn parse(file: &Path, content: io::Result<Vec<u8>>) -> Result<HeaderValue, String> {
    let fault = |reason: &dyn std::fmt::Display| format!("`repository-auth-file` {}: {reason}", file.display());
    let content = content.map_err(|error| fault(&error))?;
    let line = text::decode(&content, None).map_err(|error| fault(&error))?;
    Secret::try_from(line).map(|secret| secret.0).map_err(|reason| fault(&reason))
}
