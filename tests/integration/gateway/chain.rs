//! A chain of interceptors whose replies are scripted, and whose calls are recorded.

use crate::support::*;

/// Extensions named 0, 1, 2 and so on. The one service plays them all, and Fedora too.
pub struct Chain {
    pub site: TestGateway,
    pub service: Server,
}

impl Chain {
    /// Each entry is its stages and, after a `;`, other properties. `replies` are by name, or by
    /// `name/modality`; the default is 200.
    pub fn new(entries: &[&str], replies: &[(&'static str, Message)]) -> Self {
        let replies = replies.to_vec();
        let service = Server::new(move |call| {
            let name = Self::name(call);
            let exact = format!(
                "{name}/{}",
                call.header("apix-modality")
                    .unwrap_or_default()
                    .trim_start_matches("intercept; ")
            );
            let usual = || reply(200).with_body(if name == "fedora" { "original" } else { "" });
            replies
                .iter()
                .find(|(key, _)| *key == name || *key == exact)
                .map_or_else(usual, |(_, reply)| reply.clone())
        });
        let site =
            entries
                .iter()
                .enumerate()
                .fold(TestGateway::before(&service), |site, (n, entry)| {
                    site.file(
                        &format!("{n}.ttl"),
                        &interceptor(
                            "owl:Thing",
                            &service.url(&format!("/{n}")),
                            &format!("ax:stage {entry} ;"),
                        ),
                    )
                });
        Self {
            site: site.start(),
            service,
        }
    }

    pub fn name(call: &Message) -> &str {
        if call.target().starts_with("/fcrepo") {
            "fedora"
        } else {
            call.target()[1..].split('?').next().unwrap()
        }
    }

    pub fn calls(&self) -> String {
        self.service
            .take()
            .iter()
            .map(Self::name)
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn post(&self) -> Message {
        self.site
            .send(request("POST /fcrepo/rest/a").with_body("request"))
    }
}

pub fn order(entries: &[&str], replies: &[(&'static str, Message)]) -> (String, u16) {
    let chain = Chain::new(entries, replies);
    let status = chain.post().status();
    (chain.calls(), status)
}

#[track_caller]
pub fn assert_order(
    entries: &[&str],
    replies: &[(&'static str, Message)],
    calls: &str,
    status: u16,
) {
    assert_eq!(order(entries, replies), (calls.to_owned(), status));
}

pub const IN: &str = "ax:Request";
pub const OUT: &str = "ax:Response";
pub const IN_ERROR: &str = "ax:RequestError";
pub const OUT_ERROR: &str = "ax:ResponseError";
pub const ORIGIN: &str = "ax:Origin ; ax:public true";
