FROM node:22-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm pack --ignore-scripts

FROM node:22-slim
ENV NODE_ENV=production HOST=0.0.0.0 PORT=3000 DATA_DIR=/data
WORKDIR /app
COPY --from=build /build/fastify-waiter-*.tgz ./
RUN echo '{ "type": "module" }' > package.json && npm install --ignore-scripts fastify@5 ./fastify-waiter-*.tgz
COPY examples/service/waiter.config.js ./
RUN mkdir /data && chown node:node /data
USER node
VOLUME /data
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/waiter/health`).then((r) => process.exit(r.ok ? 0 : 1))"]
# No shell and no npm in between, so that SIGTERM reaches the process that hands the runs back.
ENTRYPOINT ["node", "node_modules/.bin/fastify-waiter"]
CMD ["serve"]
