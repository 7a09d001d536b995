//! The admin token: where it comes from, and checking it.

use std::io::{self, Write};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use http::{HeaderMap, HeaderValue, header};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::{Config, Secret};
use crate::http::{Cause, Problem, headers};
use crate::text;

const FILE_NAME: &str = "admin-token";

#[derive(Clone)]
pub(crate) struct Token(Secret);

impl Token {
    /// The setting, else the file in the data folder. Blocks.
    pub fn find(config: &Config, data: &Path) -> io::Result<Self> {
        if let Some(secret) = &config.admin_token {
            return Ok(Self(secret.clone()));
        }
        let text = text::decode(&std::fs::read(data.join(FILE_NAME))?, None).map_err(io::Error::other)?;
        Secret::try_from(text).map(Self).map_err(io::Error::other)
    }

    /// As [`Token::find`], but makes the file if there is none.
    pub fn find_or_create(config: &Config, data: &Path) -> io::Result<Self> {
        if config.admin_token.is_none() && !data.join(FILE_NAME).exists() {
            let mut random = [0; 32];
            getrandom::fill(&mut random).map_err(io::Error::other)?;
            // A temporary file has mode 0600, and renaming it means that no crash leaves half a token.
            let mut file = tempfile::NamedTempFile::new_in(data)?;
            writeln!(file, "{}", URL_SAFE_NO_PAD.encode(random))?;
            file.as_file().sync_all()?;
            file.persist(data.join(FILE_NAME))?;
        }
        Self::find(config, data)
    }

    pub fn reveal(&self) -> &str {
        self.0.0.to_str().unwrap_or_default()
    }

    pub(super) fn check(&self, fields: &HeaderMap) -> Result<(), Problem> {
        let offered = headers::text(fields, header::AUTHORIZATION).and_then(offered_token);
        // Comparing hashes hides the token's length as well.
        if offered.is_some_and(|offered| Sha256::digest(offered).ct_eq(&Sha256::digest(self.reveal())).into()) {
            return Ok(());
        }
        let detail = format!(
            "send the admin token as `Authorization: Bearer <token>`; it is APIX_ADMIN_TOKEN, or the file {FILE_NAME} in the data folder"
        );
        Err(Problem::new(Cause::Unauthorized, detail)
            .with_header(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer realm=\"apix\"")))
    }
}

/// Makes a browser ask for the token. The loader on the public listener must not: the browser would go on to send the
/// token to the services beside it.
pub(super) fn invite_password(problem: Problem) -> Problem {
    match problem.cause() {
        Cause::Unauthorized => {
            problem.with_header(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"apix\""))
        }
        _ => problem,
    }
}

fn offered_token(authorization: &str) -> Option<String> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(credentials.trim().to_owned()),
        "basic" => {
            Some(String::from_utf8(STANDARD.decode(credentials.trim()).ok()?).ok()?.split_once(':')?.1.to_owned())
        }
        _ => None,
    }
}
