//! A PostgreSQL primary with a synchronous standby.

use std::{sync::Arc, time::Duration};

use forrst_testkit::{Cluster, Proxy, Verbatim};
use tokio::{
    task::block_in_place,
    time::{sleep, timeout},
};
use tokio_postgres::{Client, NoTls};

use crate::{PATIENCE, Result, node::LEASE, plan::PROXIED};

/// What a server has handed to the kernel counts as synced, so `fsync` would only cost time. A commit
/// that does not ask to wait stays in the server's memory for seconds, where a crash loses it.
const SETTINGS: [&str; 10] = [
    "campaign.is_full=off",
    "fsync=off",
    "synchronous_commit=off",
    "wal_writer_delay=10s",
    "wal_log_hints=on",
    "max_wal_size=128MB",
    "wal_keep_size=256MB",
    // A vacuum does not wait for the standby, and on a large table can leave it further behind than that.
    "wal_receiver_create_temp_slot=on",
    "wal_retrieve_retry_interval=50ms",
    "max_connections=200",
];

/// While the disk is full, some of the rows that are written need a new page and get its error.
const REFUSE: &str = "
    CREATE FUNCTION public.refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$";
const TRIGGERS: &str = "
    SELECT format($$CREATE TRIGGER refuse AFTER INSERT OR UPDATE ON forrst.%I FOR EACH ROW
        WHEN (current_setting('campaign.is_full')::bool AND random() < 0.2)
        EXECUTE FUNCTION public.refuse()$$, tablename)
    FROM pg_tables WHERE schemaname = 'forrst'";

type Proxies = [Arc<Proxy>; 2];

pub(crate) struct Pair {
    servers: [Cluster; 2],
    primary: usize,
    /// The ways to each server: for the proxied node, and for the other server.
    lines: Proxies,
    replication: Proxies,
    has_triggers: bool,
}

impl Pair {
    pub(super) async fn start() -> Result<Self> {
        let first = Cluster::start(&SETTINGS).ok_or("PostgreSQL is not installed")??;
        let way = proxy(&first).await?;
        let second = block_in_place(|| first.standby(way.port))?;
        let replication = [way, proxy(&second).await?];
        let lines = [proxy(&first).await?, proxy(&second).await?];
        let pair =
            Self { servers: [first, second], primary: 0, lines, replication, has_triggers: false };
        pair.set("synchronous_standby_names", "*").await?;
        pair.caught_up().await.map(|()| pair)
    }

    /// It names both servers, so a node has to find the primary by itself.
    pub(super) fn url_for(&self, place: usize) -> String {
        let [first, second] = match place {
            PROXIED => self.lines.each_ref().map(|proxy| proxy.port),
            _ => self.servers.each_ref().map(Cluster::port),
        };
        format!("postgres://forrst@127.0.0.1:{first},127.0.0.1:{second}/postgres")
    }

    /// Ends the connections of that name several times over, so that some end in the middle of a commit.
    pub(crate) async fn cut(&self, name: &str) -> Result<()> {
        const CUT: &str =
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = $1";
        let session = self.session().await?;
        for _ in 0..4 {
            session.execute(CUT, &[&name]).await?;
            sleep(LEASE / 15).await;
        }
        Ok(())
    }

    /// The proxied node's connections are silent for good, and so is each that it makes within a lease.
    pub(crate) async fn silence(&self) -> Result<()> {
        self.lines.iter().for_each(|proxy| proxy.silence());
        sleep(LEASE).await;
        self.lines.iter().for_each(|proxy| proxy.mend());
        Ok(())
    }

    pub(crate) async fn crash(&self) -> Result<()> {
        let primary = &self.servers[self.primary];
        block_in_place(|| primary.crash().and_then(|()| primary.resume()))?;
        self.caught_up().await
    }

    /// The standby misses the primary's last moments, and takes over. The primary becomes its standby.
    pub(crate) async fn fail_over(&mut self) -> Result<()> {
        let (old, new) = (self.primary, 1 - self.primary);
        self.replication[old].silence();
        sleep(LEASE / 5).await;
        block_in_place(|| self.servers[old].crash())?;
        self.replication[old].cut();
        block_in_place(|| self.servers[new].promote())?;
        self.replication[old].mend();
        self.primary = new;
        // A rewind learns of the promotion from the latest checkpoint.
        self.session().await?.batch_execute("CHECKPOINT").await?;
        block_in_place(|| {
            self.servers[old].follow(&self.servers[new], self.replication[new].port)
        })?;
        self.set("synchronous_standby_names", "*").await?;
        self.caught_up().await
    }

    pub(super) async fn set_full(&mut self, is_full: bool) -> Result<()> {
        if !std::mem::replace(&mut self.has_triggers, true) {
            let session = self.session().await?;
            session.batch_execute(REFUSE).await?;
            for row in session.query(TRIGGERS, &[]).await? {
                session.batch_execute(row.get(0)).await?;
            }
        }
        self.set("campaign.is_full", if is_full { "on" } else { "off" }).await
    }

    /// Waits until the standby is synchronous, and has all that the primary has now.
    async fn caught_up(&self) -> Result<()> {
        const IS_THERE: &str = "SELECT 1 FROM pg_stat_replication
            WHERE sync_state = 'sync' AND flush_lsn >= $1::text::pg_lsn";
        let session = self.session().await?;
        let now = session.query_one("SELECT pg_current_wal_flush_lsn()::text", &[]).await?;
        let (now, pause) = (now.get::<_, &str>(0), Duration::from_millis(10));
        let waiting = async {
            while session.execute(IS_THERE, &[&now]).await? == 0 {
                sleep(pause).await;
            }
            Ok(())
        };
        timeout(PATIENCE, waiting).await.map_err(|_| "the standby did not catch up")?
    }

    async fn set(&self, name: &str, value: &str) -> Result<()> {
        let session = self.session().await?;
        session.batch_execute(&format!("ALTER SYSTEM SET {name} = '{value}'")).await?;
        Ok(session.batch_execute("SELECT pg_reload_conf()").await?)
    }

    async fn session(&self) -> Result<Client> {
        let url = format!("{}?options=-csynchronous_commit%3Don", self.servers[self.primary].url());
        let (client, connection) = tokio_postgres::connect(&url, NoTls).await?;
        tokio::spawn(connection);
        Ok(client)
    }
}

async fn proxy(to: &Cluster) -> Result<Arc<Proxy>> {
    Ok(Proxy::start(format!("127.0.0.1:{}", to.port()), Verbatim).await?)
}
