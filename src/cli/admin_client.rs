//! The commands' way to a running gateway's admin API.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::Deserialize;
use serde_json::Value;

use super::Result;
use crate::admin::Token;
use crate::config::Config;
use crate::model::encode;
use crate::registry::Collection;
use crate::upstream::{Trust, side_client};

/// A registration waits for its imports.
const TIME_LIMIT: Duration = Duration::from_secs(600);

/// An entry of a collection's listing.
#[derive(Deserialize)]
pub(super) struct Listed {
    pub collection: String,
    pub name: String,
    pub source: String,
    pub extensions: Vec<String>,
    pub warnings: Vec<Remark>,
}

/// A finding, as the admin API gives it.
#[derive(Deserialize)]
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
    detail: String,
    #[serde(default)]
    pub errors: Vec<Value>,
}

pub(super) struct AdminClient {
    client: reqwest::Client,
    address: SocketAddr,
    token: Token,
}

/// A listener on every interface is reached by loopback.
pub(super) fn reachable(listener: SocketAddr) -> SocketAddr {
    if listener.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, listener.port()).into() } else { listener }
}

impl AdminClient {
    pub async fn new(config: &Config) -> Result<Self> {
        let data = config.data_folder()?;
        let token = Token::find(config, &data).map_err(|error| {
            format!(
                "no admin token in {} ({error}); give the gateway's --data, or set APIX_ADMIN_TOKEN",
                data.display()
            )
        })?;
        let client = side_client(&*Trust::new(config)?).await?.read_timeout(TIME_LIMIT).build()?;
        Ok(Self { client, address: reachable(config.admin_listen), token })
    }

    pub fn request(&self, method: Method, collection: &str, name: &str) -> RequestBuilder {
        self.at(method, &format!("/registry/{collection}/{}", encode(name)))
    }

    pub fn at(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("http://{}{path}", self.address)).bearer_auth(self.token.reveal())
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let address = self.address;
        let response = request.send().await.map_err(|_| {
            format!("no answer from {address}; is the gateway running, and is that its --admin-listen?")
        })?;
        let status = response.status();
        if status.is_success() || status == StatusCode::SEE_OTHER {
            return Ok(response);
        } else if status == StatusCode::UNAUTHORIZED {
            return Err(format!("{address} has another admin token; give its --data, or set APIX_ADMIN_TOKEN").into());
        }
        Err(match serde_json::from_slice::<Refused>(&response.bytes().await?) {
            Ok(refused) => refused.into(),
            Err(_) => format!("{address} answered {status}; is that the gateway's --admin-listen?").into(),
        })
    }

    /// Every document, as JSON that also reads as [`Listed`].
    pub async fn list(&self) -> Result<Vec<Value>> {
        let mut all = Vec::new();
        for collection in Collection::ALL {
            let listing = self.send(self.request(Method::GET, collection.name(), "")).await?.bytes().await?;
            all.extend(serde_json::from_slice::<Vec<Value>>(&listing)?);
        }
        Ok(all)
    }
}

pub(super) fn collection(name: &str) -> std::result::Result<Collection, &'static str> {
    Collection::named(name).ok_or("expected extensions, services or ontologies")
}
