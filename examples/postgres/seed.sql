-- 60,000 orders: two tenants, each with two months.
create table orders (id integer primary key, tenant text, month text, customer text, total numeric(10, 2));
create index on orders (tenant, month, id);

insert into orders
select id, tenant, month, 'Customer ' || id % 500 || ' of ' || tenant, id % 9973 / 100.0
from generate_series(1, 60000) as id,
  lateral (select (array['acme', 'globex'])[id % 2 + 1] as tenant, (array['2026-10', '2026-11'])[id / 2 % 2 + 1] as month) as choice;
analyze orders;

create table customers (owner text, email text, name varchar(100), born date, primary key (owner, email));
