import type { CachedKnex } from '@x/query-cache';
import { HttpError } from '../http-error.js';

export interface Post {
  id: number;
  title: string;
  body: string;
  author: string;
  createdAt: string;
  updatedAt: string;
}

export interface Comment {
  id: number;
  postId: number;
  body: string;
  /** Nobody, for a guest. */
  author: string | null;
  /** The same for each copy of a form that was sent twice. */
  submission: string | null;
  createdAt: string;
}

type Listed = Post & { comments: number };

/** Reads ask for `.cache()`. Writes need nothing: there is not one tag or `invalidate()` in this app. */
export class Posts {
  constructor(private readonly db: CachedKnex) {}

  newest(limit: number, offset = 0): Promise<Listed[]> {
    const comments = this.db('comments').count().where('postId', this.db.ref('posts.id')).as('comments');
    return this.db('posts').select('*', comments).orderBy('id', 'desc').limit(limit).offset(offset).cache();
  }

  async count(): Promise<number> {
    const row = await this.db('posts').count({ total: '*' }).first().cache();
    return Number(row?.total);
  }

  async lastChange(): Promise<string | undefined> {
    const post = await this.db<Post>('posts').orderBy('updatedAt', 'desc').first('updatedAt').cache();
    return post?.updatedAt;
  }

  async get(id: unknown): Promise<Post> {
    const post = await this.db<Post>('posts').where('id', String(id)).first().cache();
    if (!post) throw new HttpError(404);
    return post;
  }

  commentsOn(postId: number): Promise<Comment[]> {
    return this.db<Comment>('comments').where({ postId }).orderBy('id').cache();
  }

  async commentsSince(time: number): Promise<number> {
    const row = await this.db('comments')
      .where('createdAt', '>', new Date(time).toISOString())
      .count({ total: '*' })
      .first();
    return Number(row?.total);
  }

  /** Answers `false`, and changes nothing, if the post has changed since it was read. */
  async update({ id, updatedAt }: Post, changes: Pick<Post, 'title' | 'body'>): Promise<boolean> {
    const later = new Date(Math.max(Date.now(), Date.parse(updatedAt) + 1)).toISOString();
    const changed = await this.db<Post>('posts')
      .where({ id, updatedAt })
      .update({ ...changes, updatedAt: later });
    return changed > 0;
  }

  async addComment(comment: Omit<Comment, 'id' | 'createdAt'>): Promise<void> {
    await this.db<Comment>('comments')
      .insert({ ...comment, createdAt: new Date().toISOString() })
      .onConflict('submission')
      .ignore();
  }
}
