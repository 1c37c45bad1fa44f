"""A hub's pages in this process, with sites and children put straight into its database."""

from contextlib import contextmanager

from sqlalchemy import insert

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.hub_schema import site_wearers, sites
from tests.support.web import Web


class HubWeb(Web):
    def add_site(self, name, **values):
        row = {"name": name, "login_key": f"key-{name}"} | values
        with self.store.write() as connection:
            return connection.scalar(insert(sites).returning(sites.c.id), row)

    def child_at(self, site_id, name, **options):
        child = self.child(name, **options)
        with self.store.write() as connection:
            row = {"site_id": site_id, "uid": str(child.id), "wearer_id": child.id}
            connection.execute(insert(site_wearers), row)
        return child


@contextmanager
def hub_web(postgres, folder, **options):
    with postgres.database() as url:
        store = Store.connect(url, DataFolder(folder))
        with HubWeb(store, is_hub=True, **options) as web:
            yield web
