//! From settings to a pipeline.

use std::path::PathBuf;
use std::sync::Arc;

use super::StartError;
use super::connection::Handler;
use crate::admin::Admin;
use crate::binding::{Binder, Caches};
use crate::config::Config;
use crate::http::{Admission, Peer, Problem, Request, RequestId, Response, Spool, SpoolLimits};
use crate::model::{HookId, LOADER, Layout};
use crate::pipeline::Pipeline;
use crate::repository::{Credentials, Fedora, Repository};
use crate::routing::Router;
use crate::upstream::{Client, Trust};

pub(super) fn fedora(config: &Config) -> Result<Fedora, StartError> {
    let address = config.repository.origin.clone();
    Ok(Fedora {
        lookup_origin: config.public_origin().unwrap_or_else(|| address.clone()),
        address,
        root: config.repository.path.0.clone(),
        credentials: Credentials::new(config).map_err(StartError::new)?,
        patience: config.repository_timeout.0,
        max_description: config.max_description_size.as_u64(),
        writes: Arc::default(),
        turns: Arc::default(),
    })
}

/// What all workers have in common.
#[derive(Clone)]
pub(super) struct Blueprint {
    pub admin: Arc<Admin>,
    trust: Arc<Trust>,
    fedora: Fedora,
    spool: Arc<Spool>,
    caches: Arc<Caches>,
}

impl Blueprint {
    pub fn new(admin: Arc<Admin>, fedora: Fedora, trust: Arc<Trust>, spool_folder: PathBuf) -> Self {
        let config = &admin.config;
        let limits = SpoolLimits {
            memory: config.spool_memory.as_u64(),
            body: config.max_spooled_body.as_u64(),
            total: config.max_spool_total.as_u64(),
        };
        let (caches, spool) =
            (Arc::new(Caches::new(config, &fedora.writes)), Arc::new(Spool::new(spool_folder, limits)));
        Self { admin, trust, fedora, spool, caches }
    }

    /// Call it on the worker's own runtime.
    pub fn pipeline(self) -> Pipeline {
        let Self { admin, trust, fedora, spool, caches } = self;
        let (config, client) = (&admin.config, Client::new(trust));
        let binder = Binder {
            repository: Repository::new(fedora, client.clone()),
            caches,
            time_limit: config.reasoning_timeout.0,
            max_inherit_depth: config.max_inherit_depth,
            max_nesting: config.max_nesting,
        };
        Pipeline {
            router: Router { layout: Layout::new(config), binder, opens_side_doors: config.open_side_doors },
            admission: Admission {
                public_origin: config.public_origin(),
                identity_headers: config.identity_headers.0.clone(),
            },
            registry: admin.registry.clone(),
            queues: admin.queues.clone(),
            buckets: admin.buckets.clone(),
            service_auth: config.service_auth.clone(),
            mirror: admin.mirror.is_followed.then(|| admin.mirror.clone()),
            client,
            spool,
        }
    }
}

/// What one worker serves.
pub(super) struct Public {
    pub pipeline: Pipeline,
    pub admin: Arc<Admin>,
}

impl Handler for Public {
    async fn handle(&self, request: Request, peer: &Peer, id: RequestId) -> Result<Response, Problem> {
        // These carry the admin token, so they must not enter the pipeline.
        if HookId::is_registration(request.uri().path()) {
            return Box::pin(self.admin.handle_hook(request)).await;
        } else if let Some(rest) = self.pipeline.router.layout.below_loader(request.uri().path()).map(str::to_owned) {
            let origin = self.pipeline.admission.origin_of(&request, peer)?;
            let own_uri = format!("{origin}{}//{LOADER}", self.pipeline.router.layout.services);
            return Box::pin(self.admin.handle_loader(request, peer, &rest, &own_uri)).await;
        }
        self.pipeline.handle(request, peer, id).await
    }
}

impl Handler for Arc<Admin> {
    async fn handle(&self, request: Request, peer: &Peer, _: RequestId) -> Result<Response, Problem> {
        Admin::handle(self, request, peer).await
    }
}
