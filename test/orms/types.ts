// Tracking keeps the types of results. This file is only type-checked.
import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { trackLoader } from '@x/cache-core';
import { trackMongo } from '@x/query-cache/mongodb';
import { trackMysql2 } from '@x/query-cache/mysql2';
import { trackPg } from '@x/query-cache/pg';
import { trackPrisma } from '@x/query-cache/prisma';
import DataLoader from 'dataloader';
import { MongoClient } from 'mongodb';
import mysql from 'mysql2/promise';
import pg from 'pg';

type IsSame<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function same<A, B>(one: A, other: B, ...differs: IsSame<A, B> extends true ? [] : [never]): void;
type Post = { _id: number; title: string };

const pool = new pg.Pool();
same(trackPg(pool, { cache }).query<Post>(''), pool.query<Post>(''));
same(new (trackPg(pg, { cache }).Client)(), new pg.Client());

const connection = await mysql.createConnection(url);
same(
  trackMysql2(connection, { cache }).execute<mysql.ResultSetHeader>(''),
  connection.execute<mysql.ResultSetHeader>(''),
);

const client = new MongoClient(url);
same(trackMongo(client, { cache }).db().collection<Post>(''), client.db().collection<Post>(''));

const prisma = new PrismaClient({ adapter: new PrismaPg(pool) });
const extended = prisma.$extends(trackPrisma({ cache }));
const [post] = await extended.post.findMany({ select: { title: true, comments: { select: { id: true } } } });
same(post, {} as { title: string; comments: { id: number }[] });
same(extended.invalidateTables('posts'), trackPg(pool, { cache }).refreshSchema());

const loader = new DataLoader(postsByIds);
same(trackLoader(loader), loader);

// @ts-expect-error -- `same` can fail
same(await trackPg(pool, { cache }).query(''), await pool.query<Post>(''));
// @ts-expect-error -- there is no such column
await extended.post.findMany({ where: { nothing: 1 } });
// @ts-expect-error -- a URL is no pool
trackPg(url, { cache });
