//! A test's own part of the shared PostgreSQL database.

use std::sync::{Arc, LazyLock, mpsc};

use tokio::runtime::{Builder, Runtime};
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};
use url::Url;

use super::proxy::{Proxy, Trapper};

/// Runs the proxies and the tests' own connections, since a test may block all its own threads.
static NETWORK: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap());

/// The store's schema `name`, and `name_app` for an application's own tables and functions. Both are
/// dropped with this.
pub(super) struct Schema {
    pub(super) name: String,
    pub(super) proxy: Arc<Proxy>,
    pub(super) client: Arc<Client>,
    direct: Url,
}

impl Schema {
    pub(super) async fn create(url: &str) -> Self {
        let name = format!("test_{:016x}", rand::random::<u64>());
        let mut direct = Url::parse(url).unwrap();
        // The proxy reads what passes. With the catalog last, a test can shadow its functions.
        let query = format!("sslmode=disable&options=-csearch_path%3D{name}_app,pg_catalog");
        direct.set_query(Some(&query));
        let host = direct.host_str().expect("the URL of the tests' database names a TCP host");
        let database = format!("{host}:{}", direct.port().unwrap_or(5432));
        let proxy =
            NETWORK.spawn(Proxy::start(database, Trapper::default())).await.unwrap().unwrap();
        let client = Arc::new(connect(&direct).await);
        client.batch_execute(&format!("CREATE SCHEMA {name}_app")).await.unwrap();
        Self { name, proxy, client, direct }
    }

    /// The way to the database through the proxy.
    pub(super) fn url(&self) -> String {
        let mut url = self.direct.clone();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(self.proxy.port)).unwrap();
        url.into()
    }

    pub(super) async fn connect(&self) -> Client {
        connect(&self.direct).await
    }

    /// The first column of what `query` returns.
    pub(super) async fn column(&self, query: &str) -> Vec<String> {
        let first = |message| match message {
            SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
            _ => None,
        };
        self.client.simple_query(query).await.unwrap().into_iter().filter_map(first).collect()
    }

    /// The name of every table and index, and every row, as text.
    pub(super) async fn contents(&self) -> String {
        let name = &self.name;
        let relations =
            format!("SELECT relname FROM pg_class WHERE relnamespace = '{name}'::regnamespace");
        let mut lines = self.column(&relations).await;
        for table in self.column(&format!("{relations} AND relkind = 'r'")).await {
            lines.extend(self.column(&format!("SELECT t::text FROM {name}.{table} AS t")).await);
        }
        lines.sort();
        lines.join("\n")
    }
}

impl Drop for Schema {
    fn drop(&mut self) {
        self.proxy.close();
        let sql = format!("DROP SCHEMA IF EXISTS {0}, {0}_app CASCADE", self.name);
        let (client, (tell, told)) = (self.client.clone(), mpsc::channel());
        NETWORK.spawn(async move {
            // The first try can deadlock with a node's last statement.
            let first = client.batch_execute(&sql).await;
            tell.send(if first.is_ok() { first } else { client.batch_execute(&sql).await })
        });
        let dropped = told.recv_timeout(crate::support::PATIENCE);
        assert!(matches!(dropped, Ok(Ok(()))) || std::thread::panicking(), "{dropped:?}");
    }
}

async fn connect(url: &Url) -> Client {
    let url = url.to_string();
    let connecting = NETWORK.spawn(async move {
        let (client, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
        tokio::spawn(connection);
        client
    });
    connecting.await.unwrap()
}
